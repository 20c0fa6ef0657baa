"""A dump of each released database format, which every later version must open whole."""
