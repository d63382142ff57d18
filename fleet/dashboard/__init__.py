"""The fleet's pages and their JSON API."""
