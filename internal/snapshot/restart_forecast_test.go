package snapshot

import "testing"

func TestAForecastTellsATrimmedSaveFromAFailedOne(t *testing.T) {
	const huge = 1 << 60
	f := open(t, tempPath(t))
	if got := f.Forecast(1, 10, huge); !got.Fits() {
		t.Errorf("one item: %+v", got)
	}
	for memoryLimit, trims := range map[int64]bool{1 << 10: true, huge: false} {
		if got := f.Forecast(1, huge, memoryLimit); got.Fits() || got.Trims != trims || got.Err != nil {
			t.Errorf("a cache of %d bytes: %+v", memoryLimit, got)
		}
	}
}
