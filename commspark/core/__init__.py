"""The protocols that each engine implements, and the logic that both engines share."""
