package render

import (
	"fmt"
	"strings"
	"time"

	"github.com/openbna/bna/api"
)

// RequestWork returns what a request of the transfer queue does, which is not yet printable.
func RequestWork(r *api.QueueRequest) string {
	if r.GetKind() == api.QueueKind_QUEUE_KIND_JOB {
		return fmt.Sprintf("%s at %s", r.GetSource(), r.GetHost())
	}
	return r.GetSource() + " to " + r.GetTarget()
}

// RequestOutcome returns a request's state as the rest of a sentence about it.
func RequestOutcome(r *api.QueueRequest) string {
	state := strings.ToLower(enumName(r.GetState()))
	switch {
	case r.GetState() == api.QueueState_QUEUE_STATE_ABORTED:
		return "was aborted " + r.GetReason()
	case r.GetState() == api.QueueState_QUEUE_STATE_FAILED:
		return fmt.Sprintf("ran at %s, where %s", r.GetHost(), r.GetReason())
	case r.GetReason() == "":
		return "is " + state
	case r.GetState() == api.QueueState_QUEUE_STATE_DONE:
		return "is done, but " + r.GetReason()
	}
	return "is " + state + ": " + r.GetReason()
}

// RequestTable returns requests as a table.
func RequestTable(requests []*api.QueueRequest) *api.Table {
	t := &api.Table{Title: "Requests", Columns: []string{"Number", "Owner", "Kind", "State", "Priority", "Submitted", "Files", "Bytes", "Work", "Reason"}}
	for _, r := range requests {
		var files, bytes string
		if r.GetKind() != api.QueueKind_QUEUE_KIND_JOB {
			files, bytes = fraction(int64(r.GetFilesDone()), int64(r.GetFiles())), fraction(r.GetBytesDone(), r.GetBytes())
		}
		cause := r.GetReason()
		if r.GetNextTry() != nil && r.GetFailures() > 0 {
			cause += "; next try at " + r.GetNextTry().AsTime().Local().Format(time.TimeOnly)
		} else if r.GetState() == api.QueueState_QUEUE_STATE_STARTED && cause == "" {
			cause = fmt.Sprintf("it is job %d there", r.GetJob().GetNumber())
		}
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{
			fmt.Sprint(r.GetNumber()), r.GetOwner(), enumName(r.GetKind()), enumName(r.GetState()), fmt.Sprint(r.GetPriority()),
			r.GetSubmitted().AsTime().Local().Format(time.DateTime), files, bytes, RequestWork(r), cause,
		}})
	}
	return t
}

// Requests returns requests as lines for people.
func Requests(requests []*api.QueueRequest) string { return listing(RequestTable(requests)) }

func fraction(part, whole int64) string {
	if part == whole {
		return fmt.Sprint(whole)
	}
	return fmt.Sprintf("%d/%d", part, whole)
}
