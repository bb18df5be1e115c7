"""The models. Each package here holds only what is that model's own."""
