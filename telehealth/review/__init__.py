"""The clinicians' pages. They read and call what the API does, and hold no rule of their own."""
