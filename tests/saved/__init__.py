"""Files that users may hold. Every later release must open them; never write them again."""
