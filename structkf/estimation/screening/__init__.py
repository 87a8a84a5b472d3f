"""Looking a record and a model over before any estimate."""
