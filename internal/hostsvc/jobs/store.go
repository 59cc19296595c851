package jobs

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/openbna/bna/api/hostpb"
)

const (
	spoolVersion = 1
	// A job's files are named by its number and these. It exists once its record does.
	recordSuffix, deckSuffix, outputSuffix = ".job", ".deck", ".out"
	newSuffix                              = ".new"
	// lastFile holds a number that a removed job had, so that none is used again.
	lastFile = "last"
)

// record is what the spool knows of a job.
type record struct {
	Version     int             `json:"version"`
	Job         json.RawMessage `json:"job"`
	Account     string          `json:"account"`
	Interpreter string          `json:"interpreter"`
	// Reported is set once the job's origin has heard of its end.
	Reported bool `json:"reported"`
}

// store is the spool's folder.
type store string

func (s store) path(number uint32, suffix string) string {
	return filepath.Join(string(s), strconv.FormatUint(uint64(number), 10)+suffix)
}

// replace gives a file new contents, whole or not at all, and makes that last.
func (s store) replace(path string, data []byte) error {
	file, err := os.OpenFile(path+newSuffix, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = cmp.Or(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	return syncFolder(string(s))
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return cmp.Or(folder.Sync(), folder.Close())
}

func (s store) save(task *hostpb.Task, r record) (err error) {
	r.Version = spoolVersion
	if r.Job, err = protojson.Marshal(task); err != nil {
		return err
	}
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return s.replace(s.path(task.GetNumber(), recordSuffix), append(data, '\n'))
}

func decodeRecord(number uint32, data []byte) (*hostpb.Task, record, error) {
	var r record
	task := new(hostpb.Task)
	if err := json.Unmarshal(data, &r); err != nil {
		return nil, r, err
	} else if r.Version != spoolVersion {
		return nil, r, fmt.Errorf("it has version %d, and this daemon reads version %d", r.Version, spoolVersion)
	} else if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(r.Job, task); err != nil {
		return nil, r, err
	} else if task.GetNumber() != number {
		return nil, r, fmt.Errorf("it describes job %d", task.GetNumber())
	} else if state := task.GetState(); state <= hostpb.TaskState_TASK_STATE_UNSPECIFIED || state == hostpb.TaskState_TASK_STATE_SUSPENDED {
		return nil, r, errors.New("its state is none that this daemon records") // it would neither run nor end
	}
	return task, r, nil
}

// erase removes a job, record first.
func (s store) erase(number uint32) error {
	if err := os.Remove(s.path(number, recordSuffix)); err != nil && !os.IsNotExist(err) {
		return err
	}
	_ = os.Remove(s.path(number, deckSuffix)) // or else the next start sweeps them
	_ = os.Remove(s.path(number, outputSuffix))
	return nil
}

// sweep removes what a crash left unfinished. It returns the jobs' numbers, and
// the one in lastFile.
func (s store) sweep() (numbers []uint32, last uint32, err error) {
	if err := os.MkdirAll(string(s), 0o700); err != nil {
		return nil, 0, err
	}
	entries, err := os.ReadDir(string(s))
	if err != nil {
		return nil, 0, err
	}
	text, _ := os.ReadFile(filepath.Join(string(s), lastFile)) // there is none until a job is removed
	last, _ = parseNumber(strings.TrimSpace(string(text)))
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		number, ours := parseNumber(name)
		if !ours {
			continue
		}
		if _, err := os.Stat(s.path(number, recordSuffix)); os.IsNotExist(err) || strings.HasSuffix(entry.Name(), newSuffix) {
			_ = os.Remove(filepath.Join(string(s), entry.Name()))
		} else if entry.Name() == name+recordSuffix {
			numbers = append(numbers, number)
		}
	}
	return numbers, last, nil
}

func parseNumber(text string) (uint32, bool) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, false
	}
	return uint32(number), true
}

func (s store) size(number uint32, suffix string) int64 {
	info, err := os.Stat(s.path(number, suffix))
	if err != nil {
		return 0
	}
	return info.Size()
}
