"""Private: from the files or arrays of a catalogue to a stream of tracers."""
