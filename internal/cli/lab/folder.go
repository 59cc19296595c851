package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/nsm"
)

const initSuffix = ".init"

// readFolder makes a node of each init file, once all have been checked.
func (l *lab) readFolder(folder string) error {
	files, err := initFiles(folder)
	if err != nil {
		return err
	}
	var mistakes oim.Errors
	for _, file := range files {
		var found oim.Errors
		if _, err := nsm.Check(file); errors.As(err, &found) {
			mistakes = append(mistakes, found...)
		} else if err != nil {
			return err
		}
	}
	if len(mistakes) > 0 {
		return mistakes
	}
	var texts []string
	for _, file := range files {
		n := &node{file: file, program: l.program, base: filepath.Join(l.dir, strings.TrimSuffix(filepath.Base(file), filepath.Ext(file)))}
		entry, err := oim.NewRequest(oim.Join([]string{"NET+", file})) // for the files that it loads
		if err != nil {
			return err
		}
		if n.web, err = l.ports.reserve(); err != nil {
			return err
		}
		for _, part := range entry.GetFiles() {
			text, err := textfile.Decode(part.GetContent())
			if err != nil {
				return err
			}
			texts = append(texts, text)
		}
		l.nodes = append(l.nodes, n)
	}
	moves, err := l.ports.move(texts)
	for _, n := range l.nodes {
		n.moves = moves
	}
	return err
}

func initFiles(folder string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	var files []string
	for _, entry := range entries {
		if name := entry.Name(); strings.EqualFold(filepath.Ext(name), initSuffix) && name[0] != '.' {
			files = append(files, filepath.Join(folder, name))
		}
	}
	if len(files) == 0 || len(files) > maxNodes {
		return nil, fmt.Errorf("%s holds %d %s files, and a lab takes 1 to %d", folder, len(files), initSuffix, maxNodes)
	}
	return files, nil
}
