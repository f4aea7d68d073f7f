"""All classical work: the search for the cheapest certified plan, and its file format."""
