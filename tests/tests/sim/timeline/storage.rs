use tercet::testing::TimelineStoreSuite;
use tercet::timeline::MemoryStore;
use tercet::timeline::store::{Batch, Query, Reply, Snapshot, Store, Written};

#[test]
fn the_memory_store_keeps_every_promise() {
    TimelineStoreSuite::new(&MemoryStore::new()).run();
}

#[test]
#[should_panic(expected = "inserting: After")]
fn the_suite_notices_a_store_that_reads_too_little() {
    struct Short(MemoryStore);

    impl Store for Short {
        fn read(&self, mut queries: Vec<Query>, reply: Reply<Snapshot>) {
            for query in &mut queries {
                if let Query::After { limit, .. } = query {
                    *limit = 2.min(*limit);
                }
            }
            self.0.read(queries, reply);
        }

        fn write(&self, batch: Batch, reply: Reply<Written>) {
            self.0.write(batch, reply);
        }
    }

    TimelineStoreSuite::new(&Short(MemoryStore::new())).run();
}
