"""From the containers that users have to the `Study` that the statistics see."""
