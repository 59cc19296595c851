package jobs

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
)

const (
	// MaxToken is the most bytes of a job's token.
	MaxToken = 64
	// MaxRemovedTokens is how many tokens outlast their jobs.
	MaxRemovedTokens = 1024

	removedFile = "removed"
)

// tokens lets a sender that missed the answer send a job again, without its running twice.
type tokens struct {
	// mu is held from the search for a token until its job is in the spool, since the first try
	// may still be under way. It is taken before the spool's lock.
	mu      sync.Mutex
	numbers map[ticket]uint32
	// removed are the tokens of jobs that were removed by somebody other than their sender's queue.
	removed []ticket
	// newer is set if a newer bnad wrote their list, which is then left as it is.
	newer error
}

// ticket is a token with its owner, so that no user can stand in the way of another's job.
type ticket struct {
	Owner config.Agent `json:"owner"`
	Token string       `json:"token"`
}

type removedTickets struct {
	Version int      `json:"version"`
	Tickets []ticket `json:"tickets"`
	Numbers []uint32 `json:"numbers"`
}

func (s *Spool) recoverTokens() {
	var stored removedTickets
	data, err := s.store.ReadShared(removedFile)
	if errors.Is(err, fs.ErrNotExist) {
		return
	} else if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if stored.Version > spoolVersion {
		s.tokens.newer = fmt.Errorf("it has version %d, and this daemon reads version %d", stored.Version, spoolVersion)
		s.warn("the job spool's list of removed jobs is left as it is, so a repeat of one of those would run again: %v", s.tokens.newer)
		return
	} else if err != nil || stored.Version != spoolVersion || len(stored.Tickets) != len(stored.Numbers) {
		s.warn("the job spool's list of removed jobs cannot be read, so a repeat of one of those would run again")
		return
	}
	for i, t := range stored.Tickets {
		s.tokens.numbers[t] = stored.Numbers[i]
	}
	s.tokens.removed = stored.Tickets
}

// once calls accept unless the user has sent a job with the token before, and returns the job either way.
func (s *Spool) once(t ticket, accept func() (*hostpb.Task, error)) (*hostpb.Task, error) {
	if t.Token == "" {
		return accept()
	} else if len(t.Token) > MaxToken {
		return nil, fault.New(fault.Invalid, "a job's token has at most %d bytes", MaxToken)
	}
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	if number, repeated := s.tokens.numbers[t]; repeated {
		s.mu.Lock()
		defer s.mu.Unlock()
		if j := s.jobs[number]; j != nil {
			return j.snapshot(), nil
		}
		return &hostpb.Task{Number: number, Kind: hostpb.TaskKind_TASK_KIND_JOB, State: hostpb.TaskState_TASK_STATE_TERMINATED, Reason: "it was removed"}, nil
	}
	task, err := accept()
	if err == nil {
		s.tokens.numbers[t] = task.GetNumber()
	}
	return task, err
}

// numberOf returns the job that a request means: the one with its token, if it has one.
func (s *Spool) numberOf(t ticket, number uint32) (uint32, error) {
	if t.Token == "" {
		return number, nil
	}
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	if number, known := s.tokens.numbers[t]; known {
		return number, nil
	}
	return 0, fault.New(fault.NotFound, "host %s has no such job", s.options.Manager.HostName())
}

// keepToken makes a job's token outlast it. It comes before the job is erased.
func (s *Spool) keepToken(t ticket) error {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	if _, known := s.tokens.numbers[t]; !known {
		return nil
	}
	if !slices.Contains(s.tokens.removed, t) {
		s.tokens.removed = append(s.tokens.removed, t)
	}
	if len(s.tokens.removed) > MaxRemovedTokens {
		delete(s.tokens.numbers, s.tokens.removed[0])
		s.tokens.removed = slices.Delete(s.tokens.removed, 0, 1)
	}
	stored := removedTickets{Version: spoolVersion, Tickets: s.tokens.removed}
	for _, t := range stored.Tickets {
		stored.Numbers = append(stored.Numbers, s.tokens.numbers[t])
	}
	data, err := json.Marshal(stored)
	if err = cmp.Or(s.tokens.newer, err); err != nil {
		return err
	}
	return s.store.WriteShared(removedFile, data)
}

// dropToken forgets a token whose sender has said that it will not send the job again.
func (s *Spool) dropToken(t ticket) {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	if !slices.Contains(s.tokens.removed, t) {
		delete(s.tokens.numbers, t)
	}
}
