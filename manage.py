#!/usr/bin/env python
from telehealth.cli import main

if __name__ == "__main__":
    main()
