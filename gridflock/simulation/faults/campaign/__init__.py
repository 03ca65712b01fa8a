"""Random fault schedules on the virtual clock, held to what must hold whatever the network does."""
