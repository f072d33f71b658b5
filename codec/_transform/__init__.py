"""Polyphase filtering through banks and trees."""
