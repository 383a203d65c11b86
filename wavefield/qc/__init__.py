"""What shows a bad channel or sensor: levels, interference and agreement with neighbours."""
