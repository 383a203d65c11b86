"""`gradnode ground`: from files or a recording to the site's dispersion, Vs profile and H/V."""
