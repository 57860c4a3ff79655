"""The wire-level virtual bench (Linux): real firmware and real drivers, against models of the chips."""
