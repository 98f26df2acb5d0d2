"""All the code that tests share, but for the fixtures in conftest.py."""
