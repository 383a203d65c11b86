"""Problems, the alerts that they open, and the verdict on the site."""
