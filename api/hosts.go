package api

// Greeted counts the hosts with which a dialog can be opened at once.
func (x *HostList) Greeted() int {
	count := 0
	for _, host := range x.GetHosts() {
		if state := host.GetState(); state == HostState_HOST_STATE_QUIET || state == HostState_HOST_STATE_ACTIVE {
			count++
		}
	}
	return count
}
