"""Values that the parts of a node share: steps, the layout, the model and products."""
