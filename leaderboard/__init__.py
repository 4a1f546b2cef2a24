"""Records in, tables and pages out. docs/protocol.md has the rules."""
