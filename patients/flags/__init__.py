"""Who needs attention: the rules, the life of a flag, and the worklist."""
