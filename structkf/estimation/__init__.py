"""From a model, sensors and a record to a result."""
