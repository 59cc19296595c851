package daemon

func (d *Daemon) serveX25() {}
