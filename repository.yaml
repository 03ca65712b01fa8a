name: gridflock
