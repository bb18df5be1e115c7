"""What every model stands on. Each module is imported by name, so that it loads only its needs."""
