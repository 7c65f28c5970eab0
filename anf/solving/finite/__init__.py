"""Any problem on a finite interval."""
