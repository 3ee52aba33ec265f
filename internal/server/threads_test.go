package server

import (
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/config"
)

func TestThreadsFitAnyTaskLimitOrTheStartIsRefused(t *testing.T) {
	for args, least := range map[string]int64{"-t 4": 9, "-t 16 -m 1024 -o ext_path=a:1g,ext_path=b:1g,ext_threads=64": 11} {
		cfg, err := config.Parse(strings.Fields(args), nil)
		if err != nil {
			t.Fatal(err)
		}
		wanted := wantedThreads(&cfg, 8)
		for allowed := int64(1); allowed <= int64(wanted.Total()); allowed++ {
			got, err := wanted.within(allowed)
			if (err == nil) != (allowed >= least) {
				t.Fatalf("%s, with %d: %v", args, allowed, err)
			}
			if err != nil {
				continue
			}
			keepsFlash := (got.FlashReaders > 0 && got.FlashWriters > 0) == (len(cfg.Flash.Files) > 0)
			chosenByUser := got.Total() - got.Procs() + got.FitProcs(500)
			if int64(got.Total()) > allowed || int64(chosenByUser) > allowed || got.Loops < 1 || !keepsFlash {
				t.Errorf("%s, with %d: got %+v", args, allowed, got)
			}
			if isEnough := allowed == int64(wanted.Total()); isEnough && got.Total() != wanted.Total() {
				t.Errorf("%s: threads were given up without need: %+v", args, got)
			}
		}
	}
}
