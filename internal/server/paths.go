package server

import (
	"fmt"
	"slices"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/disk"
	"github.com/warmshelf/warmshelf/internal/snapshot"
)

// checkNoOtherUse fails if path leads to a file that another option has taken.
func checkNoOtherUse(path string, taken []config.Path) error {
	for _, other := range taken {
		if disk.SameFile(path, other.Name) {
			return fmt.Errorf("%s uses the same file", other.Option)
		}
	}
	return nil
}

// inputPaths include the files that SASL finds by itself.
func (s *Server) inputPaths() []config.Path {
	paths := s.config.InputPaths()
	if s.users != nil && s.config.SASL {
		for _, name := range s.users.Files() {
			paths = append(paths, config.Path{Option: "-S", Name: name})
		}
	}
	return paths
}

func (s *Server) restartPaths() (paths []config.Path) {
	if s.config.MemoryFile == "" {
		return nil
	}
	for _, name := range snapshot.Files(s.config.MemoryFile) {
		paths = append(paths, config.Path{Option: "-e", Name: name})
	}
	return paths
}

// checkRestartPaths keeps a load from moving another option's file away, and a save from replacing it.
func (s *Server) checkRestartPaths() error {
	taken := slices.Concat(s.inputPaths(), s.config.RunPaths())
	for _, path := range s.restartPaths() {
		if err := checkNoOtherUse(path.Name, taken); err != nil {
			return fmt.Errorf("-e cannot write %q: %w", path.Name, err)
		}
	}
	return nil
}
