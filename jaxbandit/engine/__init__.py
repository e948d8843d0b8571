"""One round, `lax.scan` over rounds, `vmap` over runs, and batches over devices."""
