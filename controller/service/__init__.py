"""The HTTP service, which owns one array and shares it."""
