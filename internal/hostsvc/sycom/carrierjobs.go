package sycom

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire/sycom"
)

// A job's notes, in the order that it has them. The peer knows it by its token throughout.
const (
	jobSent     = "sent" // the peer may have it, so an abort must withdraw it
	jobAccepted = "accepted"
	jobPrinted  = "printed" // its output is on this host's disk
)

// carryJob takes a job to its next stage.
func (e errand) carryJob() error {
	switch item := e.item; {
	case item.Discard || item.Note == jobPrinted:
		return e.withdraw("")
	case item.Note == jobAccepted:
		return e.fetchOutput()
	}
	job, err := e.item.Job()
	if err != nil {
		return err
	} else if err := e.record(jobSent); err != nil {
		return err
	}
	cards, flags := encodeJob(job)
	put := e.request(sycom.Control{Device: sycom.DeviceCards, Flags: flags, Title: job.GetName(), Token: e.item.ID})
	outcome, err := e.s.send(e.item.Context(), put, content{ReaderAt: bytes.NewReader(cards), size: int64(len(cards))})
	if fault.Code(err) == fault.Denied {
		e.item.SetNote(e.item.Note) // the peer has not taken it, so it may go again as another user
	}
	if err != nil {
		return err
	}
	e.item.SetNote(jobAccepted)
	e.item.SetJob(e.jobOf(outcome))
	e.item.Later()
	return nil
}

// jobOf is the reverse of describeJob. It also notes whose messages the job's are.
func (e errand) jobOf(c sycom.Control) *hostpb.Task {
	job := &hostpb.Task{
		Number: jobNumber(c), Kind: hostpb.TaskKind_TASK_KIND_JOB, Name: e.item.Order.GetJob().GetName(), Usercode: e.turn.Owner.Usercode,
		State:      hostpb.TaskState(min(c.State, uint64(hostpb.TaskState_TASK_STATE_INTERRUPTED))),
		ExitStatus: int32(min(c.Status, math.MaxInt32)) - 1, Reason: report.Printable(c.Text), OutputDropped: c.Size,
	}
	e.s.st.locked(func() { e.s.jobs.sentLocked(e.s, job.GetNumber(), config.AgentOf(e.turn.Owner)) })
	return job
}

func (e errand) fetchOutput() error {
	a := &answer{device: sycom.DevicePrinter, progress: func(int64, int64) {}, check: func(put sycom.Control) error {
		if put.Size > transferqueue.MaxOutput {
			return fault.New(fault.Failed, "the job's output is over the limit of %d MiB", transferqueue.MaxOutput>>20)
		}
		return nil
	}}
	outcome, err := e.ask(sycom.Control{Code: sycom.FetchOutput, Token: e.item.ID}, a)
	if fault.Code(err) == fault.NotFound {
		outcome = sycom.Control{State: uint64(hostpb.TaskState_TASK_STATE_TERMINATED), Text: "it was removed there before its output came back"}
	} else if err != nil {
		return err
	}
	var output io.Reader = bytes.NewReader(nil)
	if err == nil && a.file != nil {
		defer a.file.close(true)
		output = a.file.reader()
	}
	job := e.jobOf(outcome)
	if !hasEnded(job) {
		e.item.Later()
		return nil
	}
	file, err := e.item.Output(0)
	if err != nil {
		return err
	}
	kept, err := io.Copy(file, output)
	if err := cmp.Or(err, file.Close()); err != nil {
		return err
	}
	job.OutputKept = uint64(kept)
	e.item.SetJob(job)
	if err := e.record(jobPrinted); err != nil {
		return err
	}
	if dropped := job.GetOutputDropped(); dropped > 0 {
		return e.withdraw(fmt.Sprintf("its host dropped %d bytes of output that were over its limit", dropped))
	}
	return e.withdraw("")
}

// withdraw has the peer forget a job, and settles it.
func (e errand) withdraw(remark string) error {
	outcome, err := e.s.call(e.item.Context(), e.request(sycom.Control{Code: sycom.RemoveJob, Token: e.item.ID}))
	if fault.Passing(err) {
		return err
	} else if err != nil && fault.Code(err) != fault.NotFound {
		remark = "the job may still be at its host: " + err.Error()
	}
	e.s.st.locked(func() { delete(e.s.jobs.ours, jobNumber(outcome)) })
	e.item.Done(remark)
	return nil
}
