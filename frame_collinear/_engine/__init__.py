"""One call: read the factor, serve the passes that an analysis asks for, and deliver its result."""
