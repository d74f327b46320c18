"""The JSON format of saved markets and solutions."""
