package sycom

import (
	"context"
	"errors"
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/sycom"
)

const (
	// maxUrgent is how many messages may wait for the line before the peer's blocks are refused,
	// since most of them would draw another. Every terminal's full window stays below it.
	maxUrgent = 1024
	// urgentRun is how many messages may cut in before a file has a block.
	urgentRun = 4
	// The bounds of SIZE.
	minSize, maxSize = 78, 400
)

// fileDevices are the devices that carry one file each way at a time.
var fileDevices = []sycom.Device{sycom.DeviceCards, sycom.DevicePrinter, sycom.DeviceFile}

// block is a block's content.
type block struct {
	device sycom.Device
	text   []byte
}

// session is all that lasts from a bid to DLE EOT. Whatever was under way ends with it.
type session struct {
	st   *station
	ctx  context.Context
	stop context.CancelCauseFunc

	versioned, named bool // the peer has sent its version, and its station id
	peerSize         int

	urgent []block // control, ODT and terminal messages, which go before files
	run    int     // how many of those have gone since a file's block
	turn   int     // the index in fileDevices of the next to send

	lastRef   uint64
	asked     map[uint64]*request
	serving   map[uint64]context.CancelCauseFunc
	channels  map[sycom.Device]*channel
	terminals map[sycom.Device]*terminal // by the address with which this system sends
	jobs      jobNews
}

func newSessionLocked(st *station) *session {
	s := &session{
		st: st, peerSize: maxSize, asked: map[uint64]*request{}, serving: map[uint64]context.CancelCauseFunc{},
		channels: map[sycom.Device]*channel{}, terminals: map[sycom.Device]*terminal{}, jobs: newJobNews(),
	}
	s.ctx, s.stop = context.WithCancelCause(st.life)
	for _, device := range fileDevices {
		s.channels[device] = newChannel()
	}
	s.tellLocked(sycom.Control{Code: sycom.VersionCheck, Number: sycom.Version})
	s.introduceLocked()
	return s
}

func (s *session) introduceLocked() {
	s.tellLocked(sycom.Control{Code: sycom.BlockSize, Number: uint64(s.st.parameters.Size)})
	s.tellLocked(sycom.Control{Code: sycom.StationID, Text: s.st.parameters.SystemID})
}

func (s *session) queueLocked(device sycom.Device, text []byte) {
	s.urgent = append(s.urgent, block{device, text})
	wakeup.Send(s.st.wake)
}

// maxControlText is the most bytes of a reason or a job's message. They fit a block in any form.
const maxControlText = 600

// tellLocked queues a control message that is not a request.
func (s *session) tellLocked(c sycom.Control) {
	if len(c.Text) > maxControlText {
		c.Text = c.Text[:maxControlText/2] + "..." + c.Text[len(c.Text)-maxControlText/2:]
	}
	s.queueLocked(sycom.DeviceControl, c.Encode())
}

// tellOperator sends an ODT message. It waits while others do, so that they cannot pile up.
func (s *session) tellOperator(ctx context.Context, message string) error {
	if len(message) > sycom.MaxMessage {
		return fault.New(fault.Invalid, "a message has at most %d bytes", sycom.MaxMessage)
	}
	ctx, cancel := within(ctx, s.ctx)
	defer cancel()
	return s.st.await(ctx, func() bool {
		room := len(s.urgent) < s.st.parameters.QueueSize && s.ctx.Err() == nil
		if room {
			s.queueLocked(sycom.DeviceODT, sycom.PackMessage([]byte(message)))
		}
		return room
	})
}

// quietLocked reports whether nothing is under way.
func (s *session) quietLocked() bool {
	return len(s.urgent)+len(s.asked)+len(s.serving)+len(s.terminals) == 0
}

// nextLocked chooses the next block: messages first, and the files in turn.
func (s *session) nextLocked() (block, bool) {
	if len(s.urgent) == 0 || s.run >= urgentRun {
		for range fileDevices {
			device := fileDevices[s.turn]
			s.turn = (s.turn + 1) % len(fileDevices)
			if text, ok := s.channels[device].nextLocked(); ok {
				s.run = 0
				return block{device, text}, true
			}
		}
	}
	if len(s.urgent) == 0 {
		return block{}, false
	}
	b := s.urgent[0]
	if s.urgent, s.run = s.urgent[1:], s.run+1; len(s.urgent)+1 >= s.st.parameters.QueueSize {
		s.st.changeLocked()
	}
	return b, true
}

// takeLocked takes a block from the peer. An error ends the session.
func (s *session) takeLocked(device sycom.Device, text []byte) (accepted bool, err error) {
	switch {
	case len(s.urgent) >= maxUrgent:
		return false, nil
	case device == sycom.DeviceControl:
		c, err := sycom.ParseControl(text)
		if err != nil {
			return true, err
		}
		return true, s.controlLocked(c)
	case !s.named:
		return true, errors.New("it sent data before its station id")
	case device.CarriesFiles():
		return s.channels[device].takeLocked(text), nil
	case device != sycom.DeviceODT && !device.IsTerminal():
		return true, fmt.Errorf("there is no device %q", device.String())
	}
	message, err := sycom.UnpackMessage(text)
	switch {
	case err != nil:
	case device != sycom.DeviceODT:
		err = s.terminalMessageLocked(device, message)
	case admitsPeer(s.st.server.Manager.Config(), s.st.name):
		s.st.noticeLocked((*console).isOperator, "%s: %s", s.st.name, message)
		s.st.report(api.ReportKind_REPORT_KIND_SERVICE, "its operator says: %s", message)
	default:
		s.refusedLocked("an operator's message", errNotAdmitted(s.st))
	}
	return true, err
}

func (s *session) controlLocked(c sycom.Control) error {
	if !s.versioned {
		if s.versioned = c.Code == sycom.VersionCheck && c.Number >= sycom.Version; !s.versioned {
			return errors.New("it did not begin with a version check that this node knows")
		}
		return nil
	}
	switch c.Code {
	case sycom.BlockSize:
		s.peerSize = int(min(max(c.Number, minSize), maxSize))
		return nil
	case sycom.StationID:
		s.nameLocked(c.Text)
		return nil
	}
	if !s.named {
		return errors.New("it sent a request before its station id")
	}
	switch c.Code {
	case sycom.PutReply, sycom.Completion:
		s.replyLocked(c)
	case sycom.Abort:
		if cancel := s.serving[c.Ref]; cancel != nil {
			cancel(errAborted)
		}
	case sycom.Disconnect, sycom.Credit:
		s.terminalControlLocked(c)
	case sycom.JobChanged:
		s.jobChangedLocked(c)
	case sycom.Resume:
		s.st.resume()
	case sycom.Dump:
		if admitsPeer(s.st.server.Manager.Config(), s.st.name) {
			s.st.report(api.ReportKind_REPORT_KIND_SERVICE, "its operator asks for a dump: %s", s.st.dumpLocked())
		}
	case sycom.Put, sycom.Fetch, sycom.Remove, sycom.FetchOutput, sycom.RemoveJob, sycom.Connect:
		return s.serveLocked(c)
	}
	return nil
}

func (s *session) nameLocked(id string) {
	st := s.st
	if st.peerID = report.Printable(fmt.Sprintf("%.17s", id)); s.named {
		return
	}
	s.named = true
	st.counts.sessions++
	st.noticeLocked(everyone, "%s ONLINE; REMOTE HOST = %s", st.name, st.peerID)
	st.report(api.ReportKind_REPORT_KIND_STATION_LOG, "online with the system %s", st.peerID)
	st.changeLocked()
	if q := st.server.Queue; q != nil {
		q.Wake(st.name) // the queue calls no carrier under its own lock, so the station's may be held
	}
}

func (s *session) refusedLocked(what string, err error) {
	s.st.counts.refusals++
	s.st.report(api.ReportKind_REPORT_KIND_ACCESS_REFUSED, "%s was refused: %v", what, err)
}
