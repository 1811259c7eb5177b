"""What tables and figures share: choosing cases, labels, escaping and writing files."""
