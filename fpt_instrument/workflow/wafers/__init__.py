"""Running a wafer unattended: its plan, the visit to each site, the solving behind it, and the report."""
