"""Speed, stage by stage and beside peers."""
