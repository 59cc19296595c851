package client

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
)

// LogOn is a usercode and a password of another host.
type LogOn struct {
	Usercode, Password string
}

func (l *LogOn) encode() *hostpb.LogOn {
	if l == nil {
		return nil
	}
	return &hostpb.LogOn{Usercode: l.Usercode, Password: l.Password}
}

func destination(host string, logOn *LogOn) *api.Destination {
	return &api.Destination{Host: host, LogOn: logOn.encode()}
}
