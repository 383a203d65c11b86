"""From a group's motion to its gradients and its up-going, P and S fields."""
