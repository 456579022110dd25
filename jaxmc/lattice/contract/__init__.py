"""What a model must tell an update, and what more it may offer."""
