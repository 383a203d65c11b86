"""From blocks of any size and order to steps and epochs on one sample grid."""
