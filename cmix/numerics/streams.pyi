"""Everything here is for compiled code; see streams.pxd."""
