"""Follow a model's parameters through records with particle filters."""
