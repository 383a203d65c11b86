"""From steps and a model to products. Nothing here learns."""
