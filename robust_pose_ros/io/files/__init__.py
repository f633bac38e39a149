"""Reads files as people save them, within stated limits, and writes them whole or not at all."""
