"""What every layer shares: the adapter interface, errors, array types and traces."""
