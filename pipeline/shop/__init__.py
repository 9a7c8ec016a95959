"""The documents that go with a mask: the order sheet, and the note for a simulator."""
