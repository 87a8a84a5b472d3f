"""Will a layout work? Observability, invertibility, zeros and predicted errors."""
