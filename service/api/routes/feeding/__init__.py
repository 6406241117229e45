"""The routes that take readings: as JSON, and as InfluxDB's line protocol."""
