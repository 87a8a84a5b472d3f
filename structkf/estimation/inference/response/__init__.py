"""The structure's motion under the estimated loads."""
