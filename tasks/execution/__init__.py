"""How steps run: as Prefect tasks, in batches, on workers and servers, with retries."""
