"""The back-test of the daily methods and of the flags that rest on them."""
